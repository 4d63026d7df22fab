"""Coastlines and borders: reads them, lays them flat and fills them with triangles."""

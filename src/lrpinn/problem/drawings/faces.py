"""Reads the faces of an OBJ file. trimesh would make a fan of each, which spoils a concave one."""

import collections

import numpy as np


def obj_triangles(text: str) -> np.ndarray:
    """Returns (triangles, 3, 3). A damaged file raises ValueError or IndexError."""
    points: list[list[str]] = []
    faces = collections.defaultdict(list)
    for line in text.replace("\\\n", " ").splitlines():
        kind, *words = line.partition("#")[0].split() or [""]
        if kind == "v":
            points.append(words[:3])
        elif kind == "f" and len(words) > 2:
            numbers = [int(word.partition("/")[0]) for word in words]
            faces[len(words)].append([n - 1 if n > 0 else len(points) + n for n in numbers])
    table, found = np.array(points, float).reshape(len(points), 3), [np.zeros((0, 3, 3))]
    for count, rows in faces.items():
        polygons = table[rows]
        fans = polygons[:, [[0, n, n + 1] for n in range(1, count - 1)]]
        areas = np.cross(fans[:, :, 1] - fans[:, :, 0], fans[:, :, 2] - fans[:, :, 0])
        normals = areas.sum(axis=1)
        folded = (np.einsum("fti,fi->ft", areas, normals) < 0).any(axis=1)
        found += [fans[~folded].reshape(-1, 3, 3), *map(_ears, polygons[folded], normals[folded])]
    return np.concatenate(found)


def _ears(polygon: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Cuts off one convex corner after another whose triangle holds no other vertex."""
    axis = np.abs(normal).argmax()
    flat = polygon[:, axis - 2] + 1j * np.sign(normal[axis]) * polygon[:, axis - 1]
    left, found, place, misses = list(range(len(flat))), [], 0, 0
    while len(left) > 2:
        place %= len(left)
        ear = [left[place - 2], left[place - 1], left[place]]
        corners = flat[ear, None]
        sides = ((np.roll(corners, -1) - corners).conj() * (flat - corners)).imag
        held = (sides >= 0).all(axis=0) & (flat != corners).all(axis=0)
        # A face with no ear crosses itself, which the check of the surface will report.
        if (sides[0, ear[2]] > 0 and not held[left].any()) or misses > len(left):
            found.append(ear)
            del left[place - 1]
            misses = 0
        else:
            misses += 1
        place += 1
    return polygon[found]

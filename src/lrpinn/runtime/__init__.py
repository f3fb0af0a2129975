"""Devices, hosts, threads, caches, whole files and progress. Nothing here knows of PDEs."""

"""Readers of users' tables: histories and well samples."""

"""Process data in and estimates out: users' tables and models, result files and plots."""

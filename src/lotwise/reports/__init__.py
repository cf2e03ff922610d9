"""Figures, tables for papers, exported models and the HTML report."""

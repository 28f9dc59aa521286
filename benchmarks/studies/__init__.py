"""Seeded statistical studies, which write their tables into docs/appendix/studies.md."""

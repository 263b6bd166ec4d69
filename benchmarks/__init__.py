"""The studies. Run them from the repository's root, as `python -m benchmarks.NAME`. See docs/performance.md."""

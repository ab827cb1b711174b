"""Parts of benchmark.py and paper_experiments.py."""

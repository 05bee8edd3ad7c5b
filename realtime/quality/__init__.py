"""The one place that judges a result: what is measured of it, the checks, and the verdict."""

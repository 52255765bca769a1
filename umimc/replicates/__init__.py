"""Many independent estimates: drawn from one plan, and averaged."""

"""The default fit on public tables, beside what a user would pick instead."""

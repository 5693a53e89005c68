from hypothesis import settings

# Seeded, so that a failure repeats. No deadline, since a first call compiles its kernels.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20)
settings.load_profile("seeded")

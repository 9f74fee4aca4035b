import gc

import jax
from hypothesis import settings

gc.set_threshold(100_000)  # tracing makes many objects that stay, and few cycles

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

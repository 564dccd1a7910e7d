"""The engine's name for a caution."""

from ncpl.optim.driver.cautions import short_average as short_average

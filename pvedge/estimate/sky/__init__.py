"""The light that a hold hides: the sky filter, reference irradiance, and the band."""

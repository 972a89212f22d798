"""Arrays as irradiance sensors: planes, shading and GHI from power alone (Nespoli and Medici 2017)."""

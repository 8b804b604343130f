"""The trajectories of --folder, each with its excess entropy and that reference's error."""

GIVEN = {
    "lj_liquid": (-3.605, 0.015),
    "lj_tilted": (-1.692, 0.007),
    "ka": (-4.55, 0.02),
    "si_liquid": (-3.81, 0.03),
    "lj_fcc": (-5.186, 0.01),
}
WITH_FORCES = {
    "carbon.extxyz.xz": (-2.927, 0.012),
    "titanium.extxyz.xz": (-3.176, 0.011),
    "si_thermostat.dump.xz": (-3.068, 0.015),
    "si_short.extxyz.xz": (-3.068, 0.015),
    "si_cold.extxyz.xz": (-8.870, 0),
}
MOLECULES = {
    "spce.xtc": (-7.91, 0.03),
    "methanol.dump.xz": (-7.70, 0.04),
    "flexible_water.extxyz.xz": (-7.92, 0.07),
}

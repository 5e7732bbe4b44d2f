# French motor liability (freMTPL2freq and freMTPL2sev in CASdatasets).
name: fremtpl2
path: ${required:data.path}
claims_path: ${beside:${.path},sev.parquet}
id: IDpol
exposure: Exposure
claims: ClaimNb
amount: ClaimAmount
factors: [Area, VehPower, VehAge, DrivAge, BonusMalus, VehBrand, VehGas, Density, Region]

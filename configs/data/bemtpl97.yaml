# Belgian motor liability, 1997 (Denuit and Lang 2004; beMTPL97 in CASdatasets).
name: bemtpl97
path: ${required:data.path}
id: id
exposure: expo
claims: nclaims
amount: amount
factors: [coverage, ageph, bm, power, agec, fuel, use, fleet]
protected: sex
area: postcode

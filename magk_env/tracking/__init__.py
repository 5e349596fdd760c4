"""How closely an aircraft can hold a plan: the margins that the guarantee rests on."""

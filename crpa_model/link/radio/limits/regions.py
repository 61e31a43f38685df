def regions_for(a,b): pass

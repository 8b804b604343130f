def as_features(sites, values):

    return sites.vector(sites.lift(values), sites.tables()[0])

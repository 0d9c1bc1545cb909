"""The words that the names of columns are made of, in lower case and with letters and digits only."""

# By the system that each states. Of several epoch columns, the one whose name comes first here is used.
EPOCHS = {
    "mjd": "mjd mjdobs bmjd hmjd mhjd mbjd mjdutc epochmjd datemjd tmjd timemjd modifiedjuliandate modifiedjulianday",
    "jd": "jd hjd bjd bjdtdb jdb jdutc epochjd datejd tjd timejd juliandate julianday",
    "rjd": "rjd reducedjd reducedjuliandate",
    "byear": "byear byr by besselian besselianyear besselianepoch besseliandate bessyear bepoch epochbesselian",
    "jyear": "jyear jyr jy julianyear julianepoch jepoch",
    "decimalyear": "decimalyear decyear",
    "": "epoch epochs ep obsepoch date dateobs obsdate utdate dateut utcdate dateutc datetime meandate "
    "observationdate timestamp t time tobs obstime ut utc day",
    "year": "year yr years",
}
# Quantities that may have an error.
VALUES = {
    "north": "north n dn dnorth deltan deltanorth northoffset offsetnorth decoff decoffset offsetdec ddec "
    "dde ddecl deltadec deltade deltadecl deltadelta ddelta reldec decrel ode xnorth ynorth",
    "east": "east e de deast deltae deltaeast eastoffset offseteast raoff raoffset offsetra dra deltara "
    "deltaalpha dalpha dracosdec dracosde deltaracosdec deltaalphacosdelta relra rarel ora xeast yeast",
    "south": "south xsouth ysouth",
    "west": "west xwest ywest",
    "theta": "theta pa posang posangle positionangle thetaobs paobs",
    "rho": "rho sep separation angsep angularseparation rhoobs sepobs",
    "ra": "ra alpha",
    "dec": "dec decl delta",
    "x": "x dx deltax xoff xoffset",
    "y": "y dy deltay yoff yoffset",
    "parallax": "parallax plx",
    "rv": "rv rv1 rv2 vr vrad radialvelocity",
}
OTHERS = {
    "corr": "corr correlation corrcoef corrcoeff",
    "cartesian_corr": "radeccorr corrradec rhoradec rhodeltaradeltadec necorr corrne northeastcorr",
    "polar_corr": "seppacorr corrseppa rhothetacorr thetarhocorr",
    "error": "error err err1 err2 error1 error2 sigma1 sigma2 sigma sig unc uncertainty poserr errpos epos sigmapos",
    "major": "major maj majoraxis semimajor errmaj errmajor majerr majorerr emaj sigmaj sigmamaj sigmamajor smaj",
    "minor": "minor minoraxis semiminor errmin errminor minerr minorerr emin sigmin sigmamin sigmaminor smin",
    "angle": "angle phi pamajor pamaj majorpa ellipsepa paellipse ellipseangle errang errangle sigmaphi",
    "group": "group technique tech method instrument instr inst telescope tel observer",
    "pair": "pair object name star target system wds disc discoverer hip hd comp component components "
    "companion planet planetid companionid objectid objectname starname",
    "limit": "lrho lsep",
    "month": "month",
    "equinox": "equinox",
}
STARS = {
    **dict.fromkeys(("1", "a", "aa", "p", "pri", "prim", "primary"), 1),
    **dict.fromkeys(("2", "b", "ab", "s", "sec", "secondary", "companion"), 2),
}
# Velocities that their archive has corrected for nightly zero points, best first: HARPS's RVBank, and CARMENES.
CORRECTED_VELOCITIES = "rvmlcnzp drvmlcnzp avc rvdrsnzp drvdrsnzp"
# Columns whose makers count days from this Julian date without saying so. In them a full Julian date stays one.
GAIA_ZERO = 2455197.5
ORIGINS = {
    **dict.fromkeys(("obstimerv", "rvobstime"), GAIA_ZERO),
    **dict.fromkeys(("jdb", "tcb"), 2400000.0),  # the .rdb tables of Geneva, and kima's
}
# Hours ahead of UTC. Only abbreviations that observers use in one sense.
ZONES = {
    **{"hst": -10, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cdt": -5, "est": -5, "edt": -4, "clt": -4, "clst": -3},
    **{"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "sast": 2, "eest": 3, "msk": 3, "awst": 8, "jst": 9},
    **{"kst": 9, "acst": 9.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
ERROR_BEFORE = ("error", "err", "sigma", "sig", "uncertainty", "unc", "std", "sd", "e", "s")
ERROR_AFTER = ("error", "errors", "err", "sigma", "sig", "uncertainty", "unc", "std", "sd", "e")

# Further words, by kind, for names that are not spelled out above.
PARTS = {
    "theta": "positionalangle relpa relativepa relativepositionangle",
    "rho": "separ seperation angulardistance angdist relsep relativeseparation",
    "north": "northing",
    "east": "easting",
    "ra": "rightascension",
    "dec": "declination",
    "parallax": "parallaxes",
    "error": "error err sigma sig uncertainty uncertainties uncert unc std sd stdev stddev stderr errorbar "
    "standarderror standarddeviation 1sigma 1sig s se sem",
    "offset": "offset off d diff difference displacement rel relative",
    "corr": "corr cor correl correlation pearson",
    "axes": "xy yx ne en",
    "major": "major maj",
    "minor": "minor",
    "angle": "angle orientation",
    "ellipse": "ellipse ell semi axis ax",
    "place": "pos posn position positional astrom astrometric astrometry",
    "epoch": "tt tdb tai tcb decimal fractional frac julian bessel bess calendar heliocentric barycentric btjd bkjd "
    "unix posix excel",
    "pair": "pair object obj star target targ system sysid subsystem wds disc discov discoverer hip hd hr ads gj "
    "tic koi toi comp component companion planet binary body candidate designation desig identifier ident simbad "
    "mainid sourceid sourcename",
    "label": "id name number num no code label",
    "filler": "obs observed observation observing meas measured measurement mean avg average ang angular proj "
    "projected fit fitted bin b sky secondary value val of in on the mid final total tot ab coef coeff coefficient "
    "cosdec cosde cosdelta j2000 2000 b1950",
}

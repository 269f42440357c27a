"""The figures and claims of the five papers, computed anew. Each module has `reproduce(report)`."""

PAPERS = {
    "stucchi": "Stucchi, Galeano and Vasquez (2019), Pattern formation induced by intraspecific "
    "interactions in a predator-prey system",
    "guin": "Guin (2015), Spatial patterns through Turing instability in a reaction–diffusion "
    "predator–prey model",
    "alonso": "Alonso, Bartumeus and Catalan (2002), Mutual interference between predators can "
    "give rise to Turing spatial patterns, appendix A",
    "brigatti": "Brigatti, Oliva, Núñez-López, Oliveros-Ramos and Benavides, Pattern formation in "
    "a predator-prey system characterized by a spatial scale of interaction",
    "anguelov": "Anguelov and Phiri, Conspecific support in competitive systems as a pattern "
    "formation mechanism",
}

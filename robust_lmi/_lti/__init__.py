"""Systems without uncertainty: norms, responses, pole regions and realisations."""

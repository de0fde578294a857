"""The discrete wavelet transform (T.800 Annex F): `lifting` computes it, `subbands` describes it."""

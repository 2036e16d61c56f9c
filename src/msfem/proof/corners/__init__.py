"""The certificate's integrals for fields that hold the singularities of plane pixels."""

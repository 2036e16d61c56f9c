"""The certificate's integrals from the Gram matrices of multiscale patches."""

"""What a device needs: campaigns, the client and its ledger."""

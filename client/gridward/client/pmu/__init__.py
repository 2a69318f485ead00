"""PMUs over TCP (IEEE C37.118.2). All of this runs on the user's side; no server connects out."""

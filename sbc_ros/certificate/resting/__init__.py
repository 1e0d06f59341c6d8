"""Sets placed at resting places: proved once relative to a rest, and put wherever there is room.

design → slopes → motion → reach → placer is the way from a certificate's numbers to the box that
holds all that can still happen. room and starts say whether such a box meets the requirements.
"""

"""The kinds of data: for each, one record of how it is built, fitted and shown."""

from metaframe.kinds import accuracy, clusters, events, networks, participants, studies
from metaframe.kinds.kind import register_kind

# The table. A formula goes to the last kind that claims it.
register_kind(studies.STUDIES)
register_kind(participants.PARTICIPANTS)
register_kind(events.BINARY)
register_kind(events.SURVIVAL)
register_kind(clusters.CLUSTERS)
register_kind(networks.NETWORK)
register_kind(accuracy.ACCURACY)
register_kind(clusters.CROSSED)

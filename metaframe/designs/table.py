"""The built-in kinds of data. A formula goes to the last kind that claims it."""

from metaframe.core.kind import register_kind
from metaframe.designs.accuracy.kind import ACCURACY
from metaframe.designs.clusters.kind import CLUSTERS, CROSSED
from metaframe.designs.doses.kind import DOSES
from metaframe.designs.networks.kind import NETWORK
from metaframe.designs.participants.event_kinds import BINARY, SURVIVAL
from metaframe.designs.participants.kind import PARTICIPANTS
from metaframe.designs.studies.kind import STUDIES
from metaframe.designs.thresholds.kind import THRESHOLDS

register_kind(STUDIES)
register_kind(PARTICIPANTS)
register_kind(BINARY)
register_kind(SURVIVAL)
register_kind(CLUSTERS)
register_kind(NETWORK)
register_kind(ACCURACY)
register_kind(CROSSED)
register_kind(DOSES)
register_kind(THRESHOLDS)

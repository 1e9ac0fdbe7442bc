"""Input that rules version 1 rejects: an event of each new type, and frames."""

HOUR = {"start": "2025-11-02T05:00:00Z"}
INTERVAL = {"start": "2025-11-01T23:55:00-04:00"}
SINCE_VERSION_2 = [
    {"type": "ehv_losses", "edc": "E1", **HOUR, "mwh": ["14.969", None, 15]},
    {"type": "check_reading", "meter": "T1", **HOUR, "mwh": -61.25},
    {"source": "state estimator", "type": "check_reading", "meter": 7, **HOUR, "mwh": [1, 2]},
    {"congestion": ["0.064979480164", None], "loss": [-1.5, None], "type": "adjusted_rate", "pnode": 9, **HOUR},
    {"type": "lmp_5min", "pnode": 301, **INTERVAL, "total": [300, 20.5], "congestion": [1, None], "loss": [0, 0.5]},
    {"type": "meter_reading_5min", "meter": "G1", **INTERVAL, "mw": [120, 0, None], "agreed": False},
    {"type": "meter_reading_5min", "meter": "G1", **HOUR, "mw": "7.5", "submitted_at": "2025-11-03T10:00:00Z"},
    {"type": "market_figure", "month": "2025-11", "name": "pool_load", "id": "all_lses", "value": "61234567.891"},
    {"type": "reconciliation_item", "id": "black_start", "area": "zone", "sign": -1, "with_losses": True, "bli": 1380},
]
# What Schema Registry serializers put first. An id's bytes may look like JSON's own.
FRAMES = [b"\x00\x00\x00\x01\n", b"\x01" + b'{"\n\x00' * 4]

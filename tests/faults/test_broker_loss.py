from tests.faults import server_faults
from tests.faults.lane import Lane
from tests.support.servers import require_local_stack


def test_a_run_is_billed_once_when_one_of_three_brokers_dies_inside_its_transaction(tmp_path, prefix):
    require_local_stack()
    with server_faults.own_servers(tmp_path, brokers=3) as servers, Lane(servers, prefix, tmp_path) as lane:
        server_faults.broker_lost(lane, "inside_transaction")
        assert lane.verdict().is_clean

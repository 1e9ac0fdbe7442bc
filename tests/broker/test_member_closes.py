"""Each participant's own data and the exported figures give its lines through Kafka too."""

from fractions import Fraction

from tests.support.member_data import PARTICIPANTS, market_of

# A month is billed in one view only. So each member gets a month of its own, which holds nobody else's data.
MONTHS = ("2024-04", "2024-05", "2024-06", "2024-07", "2024-08", "2024-09", "2024-10", "2024-12")
# One whose month has lines for every participant.
SEED = 5


def test_each_member_is_billed_its_lines_of_the_whole_market(deployment):
    deployment.start_worker(wait=False)
    markets = {
        member: market_of(SEED, month=month, size="ordinary")
        for member, month in zip(PARTICIPANTS, MONTHS, strict=True)
    }
    for member, market in markets.items():
        deployment.send(market.input_of(member))
    deployment.wait_until_caught_up(120)

    for member, market in markets.items():
        answer = deployment.close(market.month, members=[member])
        assert answer.outcome == "billed", (member, answer.result)

    billed = deployment.read("charges") + deployment.read("allocations")
    for member, market in markets.items():
        lines = {
            (line["participant"], line["line_item"], line["ref"]): Fraction(line["delta"])
            for line in billed
            if line["month"] == market.month
        }
        assert lines, member
        assert market.differences(member, lines) == {}

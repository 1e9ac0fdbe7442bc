package peers;

import org.apache.flink.api.common.serialization.AbstractDeserializationSchema;

/** Reads an event's main value into one reused Fact. It skips the components of an LMP, and validates nothing. */
final class ReadFact extends AbstractDeserializationSchema<Fact> {
    private transient HourlyValue event;
    private transient Fact fact;

    @Override
    public void open(InitializationContext context) {
        event = new HourlyValue(false);
        fact = new Fact();
    }

    @Override
    public Fact deserialize(byte[] json) {
        Outcome.startOnce();
        if (!event.read(json)) {
            Outcome.SKIPPED.increment();
            return null;
        }
        fact.setFields(key(), 2 * event.hour + (event.isPrice ? 1 : 0), event.value << Fact.REVISION_BITS | event.revision);
        return fact;
    }

    /** A bus's digits, or else a negative hash of the series and the id. */
    private long key() {
        boolean isBus = event.series == HourlyValue.BUS;
        long key = isBus ? 0 : event.series;
        for (byte letter : event.id) {
            key = isBus ? key * 10 + letter - '0' : key * 1_000_003 + letter;
        }
        return isBus ? key : key | Long.MIN_VALUE;
    }
}

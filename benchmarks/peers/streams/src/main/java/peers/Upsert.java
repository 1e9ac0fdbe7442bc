package peers;

import java.nio.ByteBuffer;
import java.util.Arrays;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/**
 * Keeps the highest revision of each fact, and moves its bus's sums by the difference.
 *
 * <p>A node's price and energy for an hour share a row, so the join costs no second lookup and the cache often turns
 * two writes into one. Keys begin with the hour, so a replay writes in nearly ascending order.
 */
final class Upsert implements Processor<byte[], byte[], Void, Void> {
    static final String FACTS = "facts";
    static final String SUMS = "sums";

    // A row is a quantity's revision and value, then perhaps a price's revision, total and three components.
    // Revisions are stored plus one, so that zero means that there is no such fact yet.
    private static final int QUANTITY = 0;
    private static final int PRICE = 12;
    private static final int QUANTITY_ROW = 12;
    private static final int FULL_ROW = 48;

    private final HourlyValue event = new HourlyValue(true);
    private final Progress progress;
    private ProcessorContext<Void, Void> context;
    private KeyValueStore<Bytes, byte[]> facts;
    private KeyValueStore<Bytes, byte[]> sums;
    private long remaining;

    Upsert(Progress progress) {
        this.progress = progress;
    }

    @Override
    public void init(ProcessorContext<Void, Void> context) {
        this.context = context;
        facts = context.getStateStore(FACTS);
        sums = context.getStateStore(SUMS);
        remaining = progress.recordsIn(context.taskId().partition());
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
        progress.startOnce();
        if (record.value() != null && event.read(record.value())) {
            apply();
        } else {
            progress.skipped.increment();
        }
        progress.processed.increment();
        if (--remaining == 0) {
            // Otherwise the clock would run on, idle, until the next periodic commit.
            context.commit();
        }
    }

    private void apply() {
        Bytes key = Bytes.wrap(
            ByteBuffer.allocate(5 + event.id.length).putInt(event.hour).put(event.series).put(event.id).array());
        byte[] stored = facts.get(key);
        int side = event.isPrice ? PRICE : QUANTITY;
        int length = event.isPrice ? FULL_ROW : QUANTITY_ROW;
        ByteBuffer row = ByteBuffer.wrap(
            stored == null ? new byte[length] : Arrays.copyOf(stored, Math.max(length, stored.length)));
        if (row.getInt(side) > event.revision) {
            return;
        }
        long oldMwh = isJoined(row) ? row.getLong(QUANTITY + 4) : 0;
        long oldPrice = isJoined(row) ? row.getLong(PRICE + 4) : 0;
        row.position(side).putInt(event.revision + 1).putLong(event.value);
        if (event.isPrice) {
            row.putLong(event.energy).putLong(event.congestion).putLong(event.loss);
        }
        facts.put(key, row.array());
        if (isJoined(row)) {
            Bytes bus = Bytes.wrap(event.id);
            BusSums total = new BusSums(sums.get(bus));
            total.add(-oldMwh, oldPrice);
            total.add(row.getLong(QUANTITY + 4), row.getLong(PRICE + 4));
            sums.put(bus, total.bytes());
        }
    }

    private static boolean isJoined(ByteBuffer row) {
        return row.capacity() == FULL_ROW && row.getInt(PRICE) != 0 && row.getInt(QUANTITY) != 0;
    }
}

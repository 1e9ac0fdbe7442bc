package peers;

import java.io.IOException;
import java.math.BigInteger;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.state.ValueState;
import org.apache.flink.api.common.state.ValueStateDescriptor;
import org.apache.flink.streaming.api.functions.KeyedProcessFunction;
import org.apache.flink.util.Collector;

/** Keeps each key's month of versioned values, and a bus's exact running sums, in one array on the heap. */
final class KeepFacts extends KeyedProcessFunction<Long, Fact, Long> {
    private static final int SLOTS = 2 * 745;
    private static final int COST_HIGH = SLOTS;
    private static final int COST_LOW = SLOTS + 1;
    private static final int MWH = SLOTS + 2;

    private transient ValueState<long[]> state;
    private transient long records;

    @Override
    public void open(OpenContext context) {
        state = getRuntimeContext().getState(new ValueStateDescriptor<>("month", long[].class));
    }

    @Override
    public void processElement(Fact fact, Context context, Collector<Long> out) throws IOException {
        records++;
        long[] month = state.value();
        if (month == null) {
            month = new long[MWH + 1];
            state.update(month);
            // It fires when the bounded input has ended.
            context.timerService().registerEventTimeTimer(Long.MAX_VALUE);
        }
        // The heap backend hands out the stored array, and copies it first while a checkpoint needs the old one.
        int slot = fact.f1 % SLOTS;
        if (Fact.revision(fact.f2) > Fact.revision(month[slot])) {
            addHour(month, slot & ~1, -1);
            month[slot] = fact.f2;
            addHour(month, slot & ~1, 1);
        }
    }

    private static void addHour(long[] month, int slot, int sign) {
        if (month[slot] != 0 && month[slot + 1] != 0) {
            long mwh = sign * Fact.value(month[slot]);
            long price = Fact.value(month[slot + 1]);
            long low = month[COST_LOW] + mwh * price;
            month[COST_HIGH] += Math.multiplyHigh(mwh, price) + (Long.compareUnsigned(low, month[COST_LOW]) < 0 ? 1 : 0);
            month[COST_LOW] = low;
            month[MWH] += mwh;
        }
    }

    @Override
    public void onTimer(long time, OnTimerContext context, Collector<Long> out) throws IOException {
        if (records > 0) {
            Outcome.taskHasEnded(records);
            records = 0;
        }
        long[] month = state.value();
        if (context.getCurrentKey() > 0) {
            BigInteger low = new BigInteger(Long.toUnsignedString(month[COST_LOW]));
            BigInteger cost = BigInteger.valueOf(month[COST_HIGH]).shiftLeft(Long.SIZE).add(low);
            Outcome.BUS_SUMS.add(context.getCurrentKey() + "," + cost + "," + month[MWH]);
        }
    }
}

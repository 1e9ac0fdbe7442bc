package peers;

import org.apache.flink.api.java.tuple.Tuple3;

/**
 * What is sent between tasks, in 20 bytes: a key, a slot, and a value with its revision. Tuples are Flink's fastest
 * records. A bus's key is its id. The slot is twice the hour, and one more for a price.
 */
public final class Fact extends Tuple3<Long, Integer, Long> {
    static final int REVISION_BITS = 8;

    static long value(long versioned) {
        return versioned >> REVISION_BITS;
    }

    static long revision(long versioned) {
        return versioned & (1 << REVISION_BITS) - 1;
    }
}

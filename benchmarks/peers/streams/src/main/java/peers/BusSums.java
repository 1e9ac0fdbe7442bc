package peers;

import java.math.BigInteger;
import java.nio.ByteBuffer;

/** A bus's stored sums: 128 bits of MWh times LMP, then 64 bits of MWh. */
final class BusSums {
    private final ByteBuffer stored;

    /** Copies the bytes, as the store's cache still owns them. */
    BusSums(byte[] bytes) {
        stored = ByteBuffer.wrap(bytes == null ? new byte[24] : bytes.clone());
    }

    void add(long mwh, long price) {
        long low = stored.getLong(8) + mwh * price;
        long carry = Long.compareUnsigned(low, stored.getLong(8)) < 0 ? 1 : 0;
        stored.putLong(0, stored.getLong(0) + Math.multiplyHigh(mwh, price) + carry);
        stored.putLong(8, low);
        stored.putLong(16, stored.getLong(16) + mwh);
    }

    byte[] bytes() {
        return stored.array();
    }

    String csv() {
        return new BigInteger(stored.array(), 0, 16) + "," + stored.getLong(16);
    }
}

package peers;

import java.util.Locale;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.LongAdder;

/** The clock and the sums. The clock stops at the last record, and does not wait for the checkpoint that holds it. */
final class Outcome {
    static final LongAdder SKIPPED = new LongAdder();
    static final Queue<String> BUS_SUMS = new ConcurrentLinkedQueue<>();

    private static volatile long startNanos;
    private static long startCpuNanos;
    private static long nanos;
    private static long cpuNanos;
    private static long records;

    static void startOnce() {
        if (startNanos == 0) {
            synchronized (Outcome.class) {
                if (startNanos == 0) {
                    startCpuNanos = processCpuNanos();
                    startNanos = System.nanoTime();
                }
            }
        }
    }

    static synchronized void taskHasEnded(long itsRecords) {
        records += itsRecords;
        nanos = System.nanoTime() - startNanos;
        cpuNanos = processCpuNanos() - startCpuNanos;
    }

    static synchronized String json() {
        return String.format(
            Locale.ROOT, "{\"records\":%d,\"skipped\":%d,\"seconds\":%f,\"cpu_seconds\":%f}",
            records + SKIPPED.sum(), SKIPPED.sum(), nanos / 1e9, cpuNanos / 1e9);
    }

    private static long processCpuNanos() {
        return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
    }
}

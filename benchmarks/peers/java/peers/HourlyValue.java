package peers;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import java.io.IOException;
import java.math.RoundingMode;
import java.nio.charset.StandardCharsets;
import java.time.DateTimeException;
import java.time.OffsetDateTime;
import java.util.HashMap;
import java.util.Map;

/** One event, read by a streaming parser into scaled integers. A task reuses one instance. */
final class HourlyValue {
    private static final JsonFactory JSON = new JsonFactory();
    private static final long ABSENT = Long.MIN_VALUE;

    static final byte BUS = 1;

    private final boolean readsComponents;
    private final Map<String, Integer> knownHours = new HashMap<>();

    /** Which series the id belongs to. An LMP and a bus's energy share one, and so share a row. */
    byte series;
    boolean isPrice;
    byte[] id;
    int hour;
    int revision;
    long value;
    long energy;
    long congestion;
    long loss;

    HourlyValue(boolean readsComponents) {
        this.readsComponents = readsComponents;
    }

    /** False for a record that is not one hourly value. */
    boolean read(byte[] json) {
        series = 0;
        id = null;
        hour = -1;
        revision = 1;
        value = energy = congestion = loss = ABSENT;
        try (JsonParser parser = JSON.createParser(json)) {
            if (parser.nextToken() != JsonToken.START_OBJECT) {
                return false;
            }
            for (String field = parser.nextFieldName(); field != null; field = parser.nextFieldName()) {
                parser.nextToken();
                switch (field) {
                    case "type" -> readType(parser.getText());
                    case "pnode", "meter", "contract", "edc" -> id = parser.getText().getBytes(StandardCharsets.UTF_8);
                    case "start" -> hour = knownHours.computeIfAbsent(parser.getText(), HourlyValue::hourOf);
                    case "revision" -> revision = parser.getIntValue();
                    case "total", "mwh", "kwh" -> value = scaled(parser, 6);
                    case "factor" -> value = scaled(parser, 12);
                    case "energy" -> energy = readsComponents ? scaled(parser, 6) : ABSENT;
                    case "congestion" -> congestion = readsComponents ? scaled(parser, 6) : ABSENT;
                    case "loss" -> loss = readsComponents ? scaled(parser, 6) : ABSENT;
                    default -> parser.skipChildren();
                }
            }
        } catch (IOException | ArithmeticException | DateTimeException unreadable) {
            return false;
        }
        return series != 0 && id != null && hour >= 0 && value != ABSENT;
    }

    private void readType(String type) {
        isPrice = type.equals("lmp");
        series = switch (type) {
            case "lmp", "bus_energy" -> BUS;
            case "meter_reading" -> 2;
            case "load_schedule" -> 3;
            case "loss_factor" -> 4;
            case "load_reconciliation" -> 5;
            default -> 0;
        };
    }

    private static int hourOf(String start) {
        long second = OffsetDateTime.parse(start).toEpochSecond();
        return second % 3600 == 0 ? (int) (second / 3600) : -1;
    }

    /** Plain decimals are read from the parser's buffer, and only unusual ones through BigDecimal. */
    private static long scaled(JsonParser parser, int places) throws IOException {
        if (parser.currentToken() == JsonToken.VALUE_NUMBER_FLOAT && parser.getTextLength() <= 18) {
            char[] text = parser.getTextCharacters();
            int first = parser.getTextOffset();
            int end = first + parser.getTextLength();
            boolean negative = text[first] == '-';
            long digits = 0;
            int point = -1;
            int at = negative ? first + 1 : first;
            for (; at < end && text[at] <= '9'; at++) {
                if (text[at] == '.') {
                    point = at;
                } else {
                    digits = digits * 10 + (text[at] - '0');
                }
            }
            int decimals = end - point - 1;
            if (at == end && decimals <= places) {
                for (; decimals < places; decimals++) {
                    digits = Math.multiplyExact(digits, 10);
                }
                return negative ? -digits : digits;
            }
        }
        return parser.getDecimalValue().setScale(places, RoundingMode.HALF_UP).unscaledValue().longValueExact();
    }
}

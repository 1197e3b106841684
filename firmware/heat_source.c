/* Plays a heating code and a frame clock on an ATmega328P, such as an Arduino Uno or Nano.
 *
 *   pin D8  the heat: high is on. Give it a pull-down resistor, as it floats during a reset.
 *   pin D9  the frame clock: each rising edge takes a frame.
 *
 * The host sends lines at 115200 baud, and each is answered. All numbers are hexadecimal. A line ends
 * with * and the CRC-16/XMODEM of what stands before; one that is damaged gets "no" and does nothing.
 *
 *   X                                          off, and forget the code -> "pnpuct 1 HERTZ MOST_BITS"
 *   L DIVIDER TICKS CLOCK LEAD STEP BITS TAIL  a half frame is TICKS of timer 1 at its clock select
 *                                              DIVIDER. LEAD cold frames, BITS bits of STEP frames
 *                                              each, TAIL cold frames; pulses on D9 if CLOCK -> "ok"
 *   D OFFSET BYTE...                           the next bits, the lowest of each byte first -> "ok"
 *   G                                          play it once -> "ok"
 *   S                                          -> "idle", "playing", "done" or "silence"
 *
 * While it plays, a second without a sound line switches the heat off, and S then says "silence".
 */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <util/atomic.h>
#include <util/crc16.h>

#ifndef F_CPU
#define F_CPU 16000000UL
#endif
#define BAUD 115200UL
#define HEAT _BV(PB0)
#define FRAME_CLOCK _BV(PB1)
#define MOST_BITS 8192
#define FEWEST_TICKS 400 /* the interrupt must be done well within half a frame */

enum state { IDLE, PLAYING, DONE, SILENCE };
static const char *const STATES[] = {"idle", "playing", "done", "silence"};

static volatile uint8_t state;
static uint8_t code[MOST_BITS / 8];
static uint16_t bits, bytes_loaded, ticks, bit;
static uint32_t lead, step, tail, in_step;
static uint8_t divider, clock_mask, next_levels;
static bool is_second_half, is_last;

static volatile char received[128];
static volatile uint8_t received_head, received_tail;

/* With interrupts off. */
static void switch_off(enum state why) {
    PORTB &= ~(HEAT | FRAME_CLOCK);
    TCCR1B = 0;
    TIMSK1 = 0;
    bits = 0; /* so that no code is played twice */
    state = why;
}

/* Works out the next frame beforehand, so that its edges come at a fixed time. */
static void prepare_frame(void) {
    next_levels = clock_mask;
    if (lead) {
        lead--;
    } else if (bit < bits) {
        if (code[bit / 8] >> bit % 8 & 1) next_levels |= HEAT;
        if (++in_step == step) {
            in_step = 0;
            bit++;
        }
    } else if (tail) {
        tail--;
    } else {
        next_levels = 0;
        is_last = true;
    }
}

ISR(TIMER1_COMPA_vect) {
    PORTB = next_levels;
    if (is_last) {
        switch_off(DONE);
    } else if (is_second_half) {
        prepare_frame();
    } else {
        next_levels &= ~FRAME_CLOCK;
    }
    is_second_half = !is_second_half;
}

/* The first timeout comes here. If the program has hung, the second one resets the chip. */
ISR(WDT_vect) {
    if (state == PLAYING) switch_off(SILENCE);
}

ISR(USART_RX_vect) {
    received[received_head++ % sizeof received] = UDR0;
}

static char receive(void) {
    for (;;) {
        if (state != PLAYING) {
            wdt_reset();
            WDTCSR |= _BV(WDIE);
        }
        cli();
        if (received_head != received_tail) break;
        sleep_enable();
        sei();
        sleep_cpu();
        sleep_disable();
    }
    sei();
    return received[received_tail++ % sizeof received];
}

static void send(const char *text) {
    for (; *text; text++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text;
    }
}

static void send_number(uint32_t number) {
    char digits[9];
    send(" ");
    send(ultoa(number, digits, 16));
}

static bool load(char *text) {
    uint32_t value[7];
    for (uint8_t each = 0; each < 7; each++) value[each] = strtoul(text, &text, 16);
    bits = 0;
    if (value[0] < 1 || value[0] > 5 || value[1] < FEWEST_TICKS || value[1] > 0x10000) return false;
    if (!value[4] || value[5] > MOST_BITS) return false;
    divider = value[0];
    ticks = value[1] - 1;
    clock_mask = value[2] ? FRAME_CLOCK : 0;
    lead = value[3];
    step = value[4];
    bits = value[5];
    tail = value[6];
    bytes_loaded = 0;
    state = IDLE;
    return true;
}

static bool take_bytes(char *text) {
    if (strtoul(text, &text, 16) != bytes_loaded) return false;
    while (*text == ' ') {
        if (bytes_loaded == sizeof code) return false;
        code[bytes_loaded++] = strtoul(text + 1, &text, 16);
    }
    return true;
}

static bool play(void) {
    if (!bits || bytes_loaded != (bits + 7) / 8) return false;
    bit = in_step = 0;
    is_second_half = is_last = false;
    prepare_frame();
    state = PLAYING;
    TCNT1 = 0;
    OCR1A = ticks;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
    TCCR1B = _BV(WGM12) | divider;
    return true;
}

static bool is_sound(char *line) {
    char *mark = strchr(line, '*');
    if (!mark || mark == line) return false;
    uint16_t crc = 0;
    for (const char *each = line; each < mark; each++) crc = _crc_xmodem_update(crc, *each);
    *mark = '\0';
    return strtoul(mark + 1, NULL, 16) == crc;
}

static void obey(char *line) {
    if (!is_sound(line)) {
        send("no");
        return;
    }
    wdt_reset();
    if (*line == 'X') {
        ATOMIC_BLOCK(ATOMIC_FORCEON) switch_off(IDLE);
        send("pnpuct 1");
        send_number(F_CPU);
        send_number(MOST_BITS);
    } else if (*line == 'S') {
        send(STATES[state]);
    } else if (state == PLAYING) {
        send("no");
    } else {
        const bool is_done = *line == 'L'   ? load(line + 1)
                             : *line == 'D' ? take_bytes(line + 1)
                                            : *line == 'G' && play();
        send(is_done ? "ok" : "no");
    }
}

int main(void) {
    PORTB = 0;
    DDRB = HEAT | FRAME_CLOCK;
    MCUSR = 0;
    wdt_enable(WDTO_1S);
    UCSR0A = _BV(U2X0);
    UBRR0 = (F_CPU + 4 * BAUD) / (8 * BAUD) - 1;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
    set_sleep_mode(SLEEP_MODE_IDLE);

    char line[80];
    uint8_t length = 0;
    for (;;) {
        const char next = receive();
        if (next != '\n') {
            if (length < sizeof line - 1) line[length++] = next;
        } else if (length) {
            line[length] = '\0';
            length = 0;
            obey(line);
            send("\n");
        }
    }
}

/* An ATmega328P in simavr, whose serial port is a pseudo-terminal.
 *
 * It prints the terminal's name, and then "CYCLE PINS" at each change of port B. Its clock runs for
 * at most 0.3 s after each byte from the host, so that a busy host is not taken for a dead one. A
 * byte on stdin lets it run for 3 s, after which it prints "ran".
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { HERTZ = 16000000, CYCLES_A_BYTE = HERTZ / 5000 };
static avr_t *avr;
static int terminal;

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
    const char byte = value;
    if (write(terminal, &byte, 1) != 1) exit(1);
}

static void on_pins(avr_irq_t *irq, uint32_t value, void *unused) {
    printf("%llu %u\n", (unsigned long long)avr->cycle, value);
}

static void never_sleep(avr_t *unused, avr_cycle_count_t cycles) {}
static void never_log(avr_t *unused, int level, const char *format, va_list values) {}
static avr_cycle_count_t wake(avr_t *unused, avr_cycle_count_t when, void *nothing) { return 0; }

static void run_for(avr_cycle_count_t cycles) {
    const avr_cycle_count_t end = avr->cycle + cycles;
    avr_cycle_timer_register(avr, cycles, wake, NULL);
    while (avr->cycle < end)
        if (avr_run(avr) >= cpu_Done) exit(1);
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    avr_global_logger_set(never_log);
    if (elf_read_firmware(arguments[1], &firmware)) return 1;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = HERTZ;
    avr->sleep = never_sleep;
    uint32_t plain = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &plain);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);
    avr_irq_t *port = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), IOPORT_IRQ_REG_PORT);
    avr_irq_register_notify(port, on_pins, NULL);

    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    if (grantpt(terminal) || unlockpt(terminal) || open(ptsname(terminal), O_RDWR | O_NOCTTY) < 0)
        return 1;
    setvbuf(stdout, NULL, _IOLBF, 0);
    run_for(HERTZ / 100);
    puts(ptsname(terminal));
    struct pollfd inputs[] = {{terminal, POLLIN}, {STDIN_FILENO, POLLIN}};
    for (int slices = 0;;) {
        unsigned char byte;
        poll(inputs, 2, slices ? 0 : -1);
        if (inputs[0].revents && read(terminal, &byte, 1) == 1) {
            avr_raise_irq(uart + UART_IRQ_INPUT, byte);
            run_for(CYCLES_A_BYTE);
            slices = 30;
        } else if (inputs[1].revents) {
            if (read(STDIN_FILENO, &byte, 1) != 1) return 0;
            run_for(3 * HERTZ);
            puts("ran");
        } else if (slices) {
            run_for(HERTZ / 100);
            slices--;
        }
    }
}

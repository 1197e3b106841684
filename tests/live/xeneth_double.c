/* A camera with the Xeneth SDK's interface. It plays a file of 16-bit frames.
 *
 * Its properties script it: File, Width, Height, PeriodUs, FirstCount, Class (of the footer, in
 * decimal), Shutter (AutoCorrectionEnabled; -1 for a model without a shutter), and the frames at which things go wrong: DropAt (the camera never sends
 * it, so the SDK does not count it), BreakAt (packets are missing) and FailAt (it is unplugged).
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { HANDLE = 7, NOT_FOUND = 10006, NO_FRAME = 10008, MISMATCH = 10010, BAD_HANDLE = 10012,
       LINK_DOWN = 10003, UNSUPPORTED = 10005, PACKETS_LOST = 10018 };
enum { WIDTH, HEIGHT, PERIOD, FIRST_COUNT, CLASS, DROP_AT, BREAK_AT, FAIL_AT, SHUTTER, SETTINGS };
static const char *const NAMES[SETTINGS] = {"Width",  "Height",  "PeriodUs", "FirstCount", "Class",
                                            "DropAt", "BreakAt", "FailAt",   "Shutter"};

struct __attribute__((packed)) footer {
    uint16_t length, version;
    int64_t capture_began, received;
    uint32_t count, filter_mark, camera_bytes;
    uint16_t camera_class, status;
    uint32_t words[3];
    uint16_t temperatures[2];
};

static long long setting[SETTINGS], frame, counted, polls;
static FILE *film;
int is_open, is_capturing, is_automatic, corrections, is_calibrated;

int XC_OpenCamera(const char *url, void *callback, void *user) {
    const long long defaults[SETTINGS] = {4, 3, 25000, 0, 0xF040, -1, -1, -1, -1};
    memcpy(setting, defaults, sizeof setting);
    is_open = !strcmp(url, "cam://0") && !callback && !user;
    return is_open ? HANDLE : 0;
}

void XC_CloseCamera(int handle) {
    if (handle != HANDLE) return;
    if (film) fclose(film);
    film = NULL;
    is_open = 0;
}

unsigned char XC_IsInitialised(int handle) { return handle == HANDLE && is_open; }
unsigned XC_GetWidth(int handle) { return handle == HANDLE ? setting[WIDTH] : 0; }
unsigned XC_GetHeight(int handle) { return handle == HANDLE ? setting[HEIGHT] : 0; }
int XC_GetFrameType(int handle) { return handle == HANDLE ? 2 : -1; }
unsigned XC_GetFrameSize(int handle) { return 2 * XC_GetWidth(handle) * XC_GetHeight(handle); }
unsigned XC_GetFrameFooterLength(int handle) { return handle == HANDLE ? sizeof(struct footer) : 0; }

unsigned long XC_SetPropertyValue(int handle, const char *name, const char *value, const char *unit) {
    if (handle != HANDLE || !unit) return BAD_HANDLE;
    if (!strcmp(name, "File")) return (film = fopen(value, "rb")) ? 0 : NOT_FOUND;
    for (int each = 0; each < SETTINGS; each++) {
        if (strcmp(name, NAMES[each])) continue;
        setting[each] = atoll(value);
        is_automatic = setting[SHUTTER] == 1;
        return 0;
    }
    return UNSUPPORTED;
}

unsigned long XC_GetPropertyValueL(int handle, const char *name, long *value) {
    if (handle != HANDLE) return BAD_HANDLE;
    if (setting[SHUTTER] < 0 || strcmp(name, "AutoCorrectionEnabled")) return UNSUPPORTED;
    *value = is_automatic;
    return 0;
}

unsigned long XC_SetPropertyValueL(int handle, const char *name, long value, const char *unit) {
    if (handle != HANDLE || !unit) return BAD_HANDLE;
    if (setting[SHUTTER] < 0) return UNSUPPORTED;
    if (!strcmp(name, "AutoCorrectionEnabled")) is_automatic = value;
    else if (!strcmp(name, "Calibrate")) corrections += value;
    else return UNSUPPORTED;
    return 0;
}

unsigned long XC_LoadCalibration(int handle, const char *path, unsigned long flags) {
    if (handle != HANDLE) return BAD_HANDLE;
    if (!strstr(path, ".xca")) return MISMATCH;
    is_calibrated = flags == 1; /* without that flag, the pack is loaded and not applied */
    return 0;
}

unsigned long XC_StartCapture(int handle) {
    frame = counted = 0;
    is_capturing = handle == HANDLE;
    return is_capturing ? 0 : BAD_HANDLE;
}

unsigned long XC_StopCapture(int handle) {
    is_capturing = 0;
    return handle == HANDLE ? 0 : BAD_HANDLE;
}

unsigned long XC_GetFrame(int handle, int type, unsigned long flags, char *buffer, unsigned size) {
    if (handle != HANDLE || !is_capturing) return BAD_HANDLE;
    if (type != 0 || flags & 1) return UNSUPPORTED; /* a blocking call could wait for ever */
    if (size != XC_GetFrameSize(handle)) return MISMATCH;
    if (++polls % 5 == 0) return NO_FRAME;
    if (frame == setting[DROP_AT]) frame++;
    if (frame == setting[FAIL_AT]) return LINK_DOWN;
    if (!film || fseek(film, frame * size, SEEK_SET) || fread(buffer, size, 1, film) != 1)
        return NO_FRAME;
    const int64_t taken = 1700000000000000 + frame * setting[PERIOD];
    struct footer footer = {
        .length = 32, .version = 0xAA00, .received = taken + 900 + frame % 2 * 50,
        .count = setting[FIRST_COUNT] + counted++, .camera_bytes = 20,
        .camera_class = setting[CLASS], .words = {1000, 0, 77}};
    /* The Onca's clock follows its exposure; the Tigris's and the Manx's come before a counter. */
    memcpy((char *)footer.words + (setting[CLASS] == 0xF040 ? 4 : 0), &taken, sizeof taken);
    if (frame++ == setting[BREAK_AT]) return PACKETS_LOST;
    if (flags & 4) memcpy(buffer + size, &footer, sizeof footer);
    return 0;
}

int XC_ErrorToString(unsigned long code, char *text, int room) {
    return snprintf(text, room, "%s", code == LINK_DOWN ? "link down" : "refused");
}

namespace Kdbus.Linux;

internal enum UnixSignal
{
    None = 0,
    HangUp = 1,
    Interrupt = 2,
    Quit = 3,
    Kill = 9,
    User1 = 10,
    User2 = 12,
    Pipe = 13,
    Terminate = 15,
    Child = 17,
    Continue = 18,
    Stop = 19,
    WindowChange = 28,
}

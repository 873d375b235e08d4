using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>Calls an action, on another thread, in place of the default effect of some signals.</summary>
internal sealed class SignalHandlers(Action<UnixSignal> handle, params UnixSignal[] signals) : IDisposable
{
    private readonly List<PosixSignalRegistration> _registrations =
    [
        .. signals.Select(signal => PosixSignalRegistration.Create((PosixSignal)signal, context =>
        {
            context.Cancel = true;
            handle(signal);
        })),
    ];

    public void Dispose() => _registrations.ForEach(registration => registration.Dispose());
}

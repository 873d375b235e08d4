using Kdbus.Core.State;

namespace Kdbus.Broker.DBus;

/// <summary>Starts the programs of services.</summary>
internal interface IServiceLauncher
{
    /// <summary>
    /// Is called on the loop's thread, and must not block. <paramref name="environment"/> holds what was set through
    /// UpdateActivationEnvironment. If the program cannot be started, or ends other than with code 0,
    /// <paramref name="onFailure"/> is called, on any thread. Cancelling kills the program.
    /// </summary>
    void Launch(
        ServiceFile service, IReadOnlyDictionary<string, string> environment, Action<DBusError> onFailure,
        CancellationToken kill);
}

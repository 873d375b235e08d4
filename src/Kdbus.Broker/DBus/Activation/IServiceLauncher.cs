using Kdbus.Broker.Configuration;
using Kdbus.Core.State;

namespace Kdbus.Broker.DBus.Activation;

/// <summary>Identifies one try at starting a service. No number is used twice on a bus.</summary>
internal readonly record struct StartAttempt(string Name, long Number);

/// <summary>Starts the programs of services. It is called on the loop's thread, and must not block.</summary>
internal interface IServiceLauncher
{
    /// <summary>
    /// Starts a program, or returns why it cannot. A later failure goes to <see cref="Activations.OnLaunchFailed"/>.
    /// <paramref name="environment"/> holds what was set through UpdateActivationEnvironment.
    /// </summary>
    DBusError? Launch(
        StartAttempt attempt, ServiceFile service, DBusSettings settings, IReadOnlyDictionary<string, string> environment);

    /// <summary>Kills the program of an attempt, now or as soon as it exists. Does nothing if it has ended.</summary>
    void Kill(StartAttempt attempt);
}

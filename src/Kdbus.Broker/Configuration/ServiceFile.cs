namespace Kdbus.Broker.Configuration;

/// <summary>
/// A valid service file. <paramref name="Command"/> is its <c>Exec=</c>, split into words; empty if it has none.
/// </summary>
internal sealed record ServiceFile(string Path, string Name, IReadOnlyList<string> Command, string? User, string? SystemdService);

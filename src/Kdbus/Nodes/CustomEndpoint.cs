using Kdbus.Nodes;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>
/// A further way into a bus, whose connections may do only what its policy allows: at first, nothing. Disposing it removes
/// the endpoint and ends those connections.
/// </summary>
public sealed class CustomEndpoint : IDisposable, IAsyncDisposable
{
    private readonly Channel _channel;

    private CustomEndpoint(Channel channel, string endpointPath) => (_channel, EndpointPath) = (channel, endpointPath);

    /// <summary>The endpoint, for <see cref="BusConnection.Connect"/>.</summary>
    public string EndpointPath { get; }

    /// <summary>Makes the endpoint <c>UID-name</c>. This needs the privilege of the bus's owner.</summary>
    /// <param name="name">The name, without the user ID.</param>
    /// <param name="busPath">The default endpoint of the bus; <see cref="BusConnection.DefaultEndpointPath"/> if null.</param>
    /// <param name="access">Who may connect.</param>
    public static CustomEndpoint Create(string name, string? busPath = null, NodeAccess access = NodeAccess.Owner)
    {
        busPath ??= DomainLocation.UserBusIn(DomainLocation.Default);
        string fullName = NodeMaker.FullName(name);
        ItemBuffer command = Commands.WithName(ItemType.MakeName, fullName, (ulong)access);
        return new CustomEndpoint(
            NodeMaker.Make(busPath, Command.EndpointMake, command, $"make the endpoint {fullName}"),
            Path.Combine(Path.GetDirectoryName(busPath) ?? "", fullName));
    }

    /// <summary>Replaces the whole policy, also for the connections that exist.</summary>
    public void SetPolicy(params IEnumerable<NamePolicy> policy)
    {
        ArgumentNullException.ThrowIfNull(policy);
        ItemBuffer command = Commands.Start();
        foreach (NamePolicy entry in policy)
            entry.WriteTo(command);
        Blocking.Result(
            _channel.Commands.RequireAsync(Command.EndpointUpdate, command, $"set the policy of {EndpointPath}", blocking: true));
    }

    /// <summary>Asks which flags, and which of the given item types, ENDPOINT_UPDATE takes.</summary>
    public CommandFeatures Negotiate(params ReadOnlySpan<ulong> itemTypes) =>
        Negotiation.Ask(_channel, BusCommand.EndpointUpdate, itemTypes);

    /// <summary>Removes the endpoint.</summary>
    public void Dispose() => _channel.Dispose();

    /// <inheritdoc cref="Dispose"/>
    public ValueTask DisposeAsync() => _channel.DisposeAsync();
}

using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Processes;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Clients;

/// <summary>What all client sockets of a broker share.</summary>
internal sealed record SocketContext(
    Domain Domain, EventLoop Loop, ProcessInspector Inspector, HandleLimiter HandleLimiter, UserLog UserLog)
{
    /// <summary>Room for all the descriptors that one read of a socket can bring.</summary>
    public Descriptor[] ArrivingDescriptors { get; } = new Descriptor[SocketIo.MaxDescriptors];
}

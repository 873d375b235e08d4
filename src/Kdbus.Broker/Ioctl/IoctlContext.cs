using Kdbus.Broker.Clients;
using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Memory;
using Kdbus.Broker.Nodes;
using Kdbus.Broker.Processes;
using Kdbus.Core.Commands;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Ioctl;

/// <summary>The parts of a broker that the ioctl transport uses.</summary>
internal sealed record IoctlContext(
    EventLoop Loop, CommandContext Commands, DomainNodes Nodes, ProcessInspector Inspector, HandleLimiter HandleLimiter,
    BufferTrimmer Trimmer, UserLog UserLog, ILogger Log);

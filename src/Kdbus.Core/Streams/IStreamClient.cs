using Kdbus.Core.Resources;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>The transport of a connection that publishes or subscribes.</summary>
internal interface IStreamClient
{
    /// <summary>Tells the client to fetch the state of a port. It can see that as soon as this returns.</summary>
    void Notify(PortId port);

    /// <summary>
    /// Creates the descriptors for both ends of a link, each with the link's memfd first. Returns null if the system has no
    /// memory or descriptors left.
    /// </summary>
    (FileToken[] OfPublisher, FileToken[] OfSubscriber)? CreateLinkFiles(QueueTerms terms, FileToken arena);
}

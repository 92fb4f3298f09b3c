<?xml version="1.0" encoding="UTF-8"?>
<service-configuration-info xmlns="urn:3gpp:ns:mcdataServiceConfig:1.0">
  <service-configuration-params domain="fire.example">
    <on-network>
      <tx-and-rx-control>
        <max-data-size-sds-bytes>8000</max-data-size-sds-bytes>
        <max-payload-size-sds-cplane-bytes>900</max-payload-size-sds-cplane-bytes>
        <max-data-size-fd-bytes>52428800</max-data-size-fd-bytes>
        <max-data-size-auto-recv-bytes>20000</max-data-size-auto-recv-bytes>
      </tx-and-rx-control>
      <file-availability><default-file-availability>24</default-file-availability></file-availability>
      <anyExt>
        <adhoc-group-data-comn>
          <allow-adhoc-group-data-comn-support>true</allow-adhoc-group-data-comn-support>
          <max-no-participants>12</max-no-participants>
          <max-duration-of-data-comn>P1DT30M</max-duration-of-data-comn>
        </adhoc-group-data-comn>
        <notificationserver-hostname-list><ns-entry>notify.operator.example</ns-entry></notificationserver-hostname-list>
      </anyExt>
    </on-network>
    <off-network>
      <default-prose-per-packet-priority>
        <mcdata-one-to-one-call-signalling>6</mcdata-one-to-one-call-signalling>
        <mcdata-one-to-one-call-media>7</mcdata-one-to-one-call-media>
      </default-prose-per-packet-priority>
    </off-network>
  </service-configuration-params>
</service-configuration-info>
